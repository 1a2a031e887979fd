# The poll with the survey package: halve the overlap, rake 200 bootstrap replicates, and tabulate ten
# questions by region. Rscript rake.R FILE FILE
suppressMessages(library(survey))
files <- commandArgs(trailingOnly = TRUE)
rows <- do.call(rbind, lapply(1:2, function(frame) {
  own <- read.csv(files[frame])
  names(own)[startsWith(names(own), "in_")] <- "both"
  transform(own, stratum = stratum + 100 * frame, weight = design_weight / (1 + both))
}))
questions <- paste0("q", 0:9)
rows[questions] <- lapply(rows[questions], factor)
targets <- read.csv(file.path(dirname(files[1]), "targets.txt"))
margins <- unique(targets$variable)
totals <- lapply(margins, function(name) setNames(targets[targets$variable == name, -1], c(name, "Freq")))
set.seed(1)
design <- as.svrepdesign(svydesign(~1, strata = ~stratum, weights = ~weight, data = rows),
                         type = "subbootstrap", replicates = 200, mse = TRUE)
raked <- rake(design, lapply(margins, reformulate), totals, control = list(maxit = 100, epsilon = 1e-9))
found <- svyby(reformulate(questions), ~region, raked, svymean)
write.csv(data.frame(variable = rep(questions, each = 5 * nrow(found)), level = rep(1:5, each = nrow(found)),
                     region = found$region, estimate = coef(found), se = unlist(SE(found))), row.names = FALSE)
