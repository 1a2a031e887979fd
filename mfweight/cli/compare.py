"""mfweight compare"""

from mfweight.cli.flags import Command

COMMAND = Command(
    "compare",
    "Every applicable estimator side by side.",
    "mfweight compare A=landline.csv B=mobile.csv -y income",
)
