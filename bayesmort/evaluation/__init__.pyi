from ._backtest import backtest as backtest
from ._checks import predictive_check as predictive_check
from ._checks import residuals as residuals
from ._compare import compare as compare
from ._result import Backtest as Backtest
from .excess._excess import credibility_table as credibility_table
from .excess._excess import expectancy_deficit as expectancy_deficit
