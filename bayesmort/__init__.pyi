from . import demography as demography
from . import evaluation as evaluation
from ._errors import DataError as DataError
from ._errors import DiagnosticWarning as DiagnosticWarning
from ._errors import Notice as Notice
from .data import example as example
from .data import inspect as inspect
from .data import read as read
from .data import regroup as regroup
from .demography import arriaga as arriaga
from .demography import chiang as chiang
from .demography import kitagawa as kitagawa
from .demography import life_expectancy as life_expectancy
from .demography import life_table as life_table
from .demography import project as project
from .demography._calibration import calibrate as calibrate
from .evaluation import backtest as backtest
from .models._catalogue import load as load
from .models._dynamic import DynamicLeeCarter as DynamicLeeCarter
from .models._lee_carter import LeeCarter as LeeCarter
from .models._priors import Prior as Prior
from .models._pspline import PSpline as PSpline
from .results._fit import Fit as Fit
from .results._forecast import Forecast as Forecast
from .results._intervals import intervals as intervals
from .results._ranks import ranks as ranks

__version__: str
