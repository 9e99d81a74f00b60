"""The two variances of the sensing matrix, which the three sensing experiments share."""

SIZE = 100  # n
STATED = "1/n"  # in section 5.1
UNIT = "1"  # in the authors' generators for groups and total variation
VARIANCES = {STATED: 1 / SIZE, UNIT: 1.0}
