from ..trace import Trace
def to_traces(values,times,horizon): return {"":Trace(values,times,horizon=horizon)}
