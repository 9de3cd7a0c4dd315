# What editors and type checkers see of the names that __init__.py loads on first use.

from streamecg.api.filters import Canceller as Canceller
from streamecg.api.filters import HumCanceller as HumCanceller
from streamecg.api.monitor import Monitor as Monitor
from streamecg.api.player import Player as Player
from streamecg.api.processing import process as process
from streamecg.api.remote import Remote as Remote
from streamecg.api.spectra import BesselDistribution as BesselDistribution
from streamecg.api.spectra import EvolutionarySpectrum as EvolutionarySpectrum
from streamecg.api.spectra import Scalogram as Scalogram
from streamecg.api.spectra import Spectrogram as Spectrogram
from streamecg.api.spectra import WignerVille as WignerVille
from streamecg.api.study import table as table
from streamecg.core.errors import SettingsError as SettingsError
from streamecg.core.errors import StreamEcgError as StreamEcgError
from streamecg.core.output import Output as Output
from streamecg.core.results import Beat as Beat
from streamecg.core.results import Columns as Columns
from streamecg.core.results import Event as Event
from streamecg.core.results import Interval as Interval
from streamecg.core.results import Vitals as Vitals
from streamecg.core.signal import SignalInfo as SignalInfo
from streamecg.core.stage import Stage as Stage
from streamecg.core.tracks import Rows as Rows
from streamecg.core.version import VERSION as _VERSION
from streamecg.heart.labels.garch import fit_garch as fit_garch
from streamecg.io.files.reading import read as read
from streamecg.pipeline.hrv import hrv as hrv
from streamecg.pipeline.pipeline import Pipeline as Pipeline
from streamecg.settings import Settings as Settings
from streamecg.simulation.synthetic.ecg import synthetic_ecg as synthetic_ecg
from streamecg.spectra.coherence import wavelet_coherence as wavelet_coherence
from streamecg.spectra.cyclic import cyclic_spectral_density as cyclic_spectral_density
from streamecg.spectra.moments import instantaneous_frequency as instantaneous_frequency

__version__ = _VERSION
