"""The problems that have a target for their runs, and their close variants."""

from tests.suite import awkward, classic, truss, vehicles

TABLE = (
    *truss.TEN_BAR_FORMS,
    truss.TEN_BAR_MODES,
    classic.YOUN_CHOI,
    classic.YOUN_CHOI_SYSTEM,
    classic.SHORT_COLUMN,
    classic.CANTILEVER,
    vehicles.SPEED_REDUCER,
    vehicles.SIDE_IMPACT,
    vehicles.SIDE_IMPACT_SYSTEM,
    classic.QUARTIC,
    classic.SINE_2,
    classic.SINE_3,
    classic.YOUN_CHOI_MIN,
    classic.STEEL_COLUMN,
    awkward.KS_RODS,
    awkward.FAR_MODES,
    awkward.MIRROR_POINT,
    *awkward.SMALL_STARTS,
)
