# SPDX-License-Identifier: GPL-3.0-or-later
"""The probing loop's constants, each with its reason. Ratios are of powers unless they say so."""

# The first look (survey.py)

PROBES_WITH_REFERENCE = 4.5  # per antenna of a group; each gives a complex equation
PROBES_OF_POWER = 8  # each gives a real one, and a fit to fewer has false minima
STARTS, ROUNDS = 48, 60  # of that fit; about a third of the starts find the true minimum
WORST_MISFIT = 0.03  # share of the power; a fading signal or noise leaves 0.08 or more
LOPSIDED = 0.85  # its share of a signature; steady noise fits a single antenna perfectly
LOUD = 0.1  # of the loudest probe; quieter ones may be mostly other signals, and weigh less
SILENT = 3e-3  # and under this the source was off, or a probe happened to null it
SURVEYS = 3  # lengths of one, before it is given up
LONGEST_SILENCE = 256  # windows that it waits for a burst to return

# The model (model.py). Errors are rms amplitudes, over an antenna's own.

FIRST_ERROR = 0.1  # of the survey's signature
SECOND_PART_ERROR = 0.05  # a pair's second shifter, or a gain's departure from its law
# Of each state of a shifter and of a gain: none; 0.2 dB and 2 degrees, or a smooth law; both rough.
STATE_ERRORS = (0.0, 0.0), (0.04, 0.003), (0.04, 0.04)
STATES_PER_PART, MOST_STATES = 12, 512  # that are remembered; the least recently used goes
UNLIKE_A_PLANE_WAVE = 0.15  # part of the motion, from echoes or a wrong geometry
FADING_OVER_TURNING = 0.1  # a moving source changes phases far more than levels
SETTLING = 10  # windows over which a leak that was not foreseen is taken to have built up

# The filter (filter.py)

OUTPUT_ERROR = 0.03  # amplitude, of an output's own gain and phase, which step with its AGC
LEAST_FLICKER = 0.04  # deviation of the source's level between windows, over that level
FLICKER_SHARE = 0.1  # of its running mean
FAINTEST, MOST_BRIGHTENING = 0.1, 2.0  # levels that move the mean; lower is a pause
SAMPLES_PER_DRAW = 8  # signals narrower than the sample rate average out more slowly
BACKGROUND_WALK = 0.3  # of the background's jitter: how much of it stays for the next window
SURPRISE_BASE, SURPRISE_EACH = 10.0, 3.0  # chi squared that chance seldom gives, per measurement
INFLATION = 4.0  # growth of the flicker's variance with each further surprise
LIKELIHOOD_MEMORY = 0.98  # per measurement, so that the better model of late is believed

# What else an output holds (background.py)

POWER_ERROR = 0.1  # of a known leak's power in one window
FIRST_SHARE, SHARE_MEMORY, LEAST_SHARE = 0.2, 0.98, 0.02  # in the running means, which span packets
LEAST_JITTER = 0.01  # amplitude over the level
ALARM = 3.0  # over the most that has lately proved to be no leak
CEILING_MEMORY = 0.999  # per look; a packet an hour need not cost a probe each time
ACQUITTAL = 0.1  # of an alarming reading: the most leak, or variance, that clears it
LOST_LOCK = 300.0  # over that most: the lock is lost
LOST = 0.03  # of the source's whole power: it is another source, or has jumped
HOPELESS = 0.1  # the same for the variance, which probes can then no longer stand over
ALARMS_IN_A_ROW = 8  # the probes are not finding the leak

# Choosing weights (rows.py)

GRID_OPTIONS = 49  # of one weight, so that the search is exhaustive on four antennas
ROAM = 0.2  # amplitude by which a weight may leave the design's, to stay on known states
TRIMMING_REACH = 0.35  # the same where gains trim, which must also make up for the held phases
REAL_TURN = 0.04  # radians of motion; gains that stray for any other reason call for no new state
OVERSTEP = 0.7  # of a shifter's lag, by which its next state leads
NEWTON_STEPS, DAMPING, LONGEST_STEP = 4, 1e-4, 0.5  # a step is in radians, or relative
BOLDER = 4.0  # each search for a trial minds variance so much less; the surest trial comes first
TRIAL_CHOICES = 6  # drawn among, so that late commands do not all try the same codes

# When and how hard to probe (group.py)

HARMLESS = 0.03  # leak over the background; a third of the noise at 10 dB SNR
HARMLESS_IN_JITTER = 0.15  # and over its jitter, since smaller leaks take larger probes to see
VARIANCE_OVER_LEAK = 0.5  # less variance is no use where the steps leave that leak anyway
PROBE_OVER_VARIANCE = 3.0  # so that the probe sets the leak's phase, and power reads as amplitude
SPOILING_PROBE = 0.3  # over the background; the window is lost, so it may as well teach the most,
BEST_PROBE = 14.0  # over the jitter, at which the outputs' own errors are as large as that
REFERENCE_OVER_VARIANCE = 10.0  # a neighbour's leak so large cuts the variance about as many times
REFERENCE_OVER_JITTER = 100.0  # and that much again, where the window is lost in any case
LARGEST_PROBE = 0.1  # of the source's whole power
PROBE_TURN = 2.2  # radians from one probe to the next: three of them surround the null
FRUITLESS_TRIALS = 4  # measurements for each part that do not halve the leak, before it is accepted
READINGS_PER_TRIAL = 3  # of power alone, to learn what a reference shows at once
ACCEPTED_GROWTH = 4.0  # growth of an accepted leak that calls for new states
BEARABLE_TRIAL = 30.0  # over the leak that is held, once the link is up
TOLERANCE_MEMORY = 0.995  # per look, of variance that probing could not remove
CHECK_WINDOWS = 128, 2048  # between checks on a source that seems still: as long as it has been so

# Keeping the wanted signal (audition.py)

MOST_CANDIDATES = 4  # orthogonal rows; all four are 5 dB under the mean once in 200 times
READINGS = 3  # of each, where the background shows
CLEARLY = 3.0  # over what leak and ADC noise could put there
TIME_WITH_REFERENCE, TIME_OF_POWER = (12, 4), (48, 9)  # windows and round trips for each to show it
STEPPED_SLOWNESS = 3  # power alone must also learn each state that it uses
UNEVEN = 2.0  # between readings: there is a weaker signal, and not noise alone

# The loop (nulling.py, controller.py)

PROBES_IN_A_ROW = 2  # before a window at the best weights shows the background
PROBES_IN_FLIGHT = 4  # once locked; more would only repeat what is on its way
SURPRISES_IN_A_ROW = 12  # the model is wrong, and the survey starts again
MISSING_PROBE = 8.0  # over the background; a source that is on cannot hide so large a leak
MISSING_REFERENCE = 0.03  # of its expected power: the source is off
SENTINEL_WINDOWS = 64  # at most, between probes for a source that is off
LONGEST_REST = 32  # windows between looks; the background needs readings too
SURVEY_WAITS = 64, 16384  # looks between surveys that find nothing, doubling
WAKING = 4.0  # over the loudest window yet, with no source held
POINTLESS_NULL_DB = 10.0  # what is left then is no weak signal
PLANE_WAVE = 0.85  # share of a signature; 1 dB and 10 degrees of error leave 0.96
