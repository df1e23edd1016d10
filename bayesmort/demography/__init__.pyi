from ._calibration import calibrate as calibrate
from ._classical import classical_lee_carter as classical_lee_carter
from ._classical import improve as improve
from ._graduation import graduate as graduate
from ._laws import Law as Law
from ._laws import fit_law as fit_law
from ._life_table import life_expectancy as life_expectancy
from ._life_table import life_table as life_table
