"""mfweight estimate"""

from mfweight.cli.flags import Command

COMMAND = Command(
    "estimate",
    "Estimates with their variance report.",
    "mfweight estimate A=landline.csv B=mobile.csv -y income --stat mean",
)
