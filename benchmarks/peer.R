# pm weights by hand, then the survey package's totals by region: Rscript peer.R FILE...
suppressMessages(library(survey))
files <- commandArgs(trailingOnly = TRUE)
rows <- do.call(rbind, lapply(seq_along(files), function(frame) {
  transform(read.csv(files[frame], colClasses = "numeric"),
            stratum = stratum + 100 * frame, psu = psu + 10000 * frame)
}))
design <- svydesign(~psu, strata = ~stratum, probs = ~I(pi_a + pi_b + pi_c), data = rows)
variables <- paste0("y", 0:9)
found <- svyby(reformulate(variables), ~region, design, svytotal)
write.csv(data.frame(variable = rep(variables, each = nrow(found)), region = found$region,
                     estimate = coef(found), se = unlist(SE(found))), row.names = FALSE)
