"""benchmarks/estimators.py leaves nothing out."""

import inspect

import tte_jax as tte
from benchmarks.estimators import Size, calls, result_of

NOT_BATCHED = {"batching", "clean_counts", "compare_deconvolutions", "estimator", "read_table", "sample_size", "study"}
NOT_BATCHED |= {"map_fleets"}
NOT_BATCHED |= {"gamma_delay", "mtbf_interval", "demonstration_plan", "growth_plan"}  # they only broadcast
# Pooled fleets depend on each other, and an expectation has no columns, so they have contracts of their own.
# The other two fit nothing.
NO_CONTRACT = {"pooled_parametric", "pooled_crow_amsaa", "markov_chain", "simulate_paths", "expectation"}
WHERE = "in benchmarks/estimators.py, whose first lines have an example"


def test_every_function_has_an_entry_with_its_methods_and_its_contract():
    entries = calls(Size(1)).values()
    for name in {name for name in tte.__all__ if inspect.isfunction(getattr(tte, name))} - NOT_BATCHED:
        own = [call for call in entries if call.function is getattr(tte, name)]
        assert own, f"Add `yield Call(tte.{name}, ...)` {WHERE}."
        if (result := result_of(own[0])) is not None:
            assert name in NO_CONTRACT or any(call.contract for call in own), f"Give {name} a `Case` {WHERE}."
            called = {
                getattr(result, key, None) for call in entries if result_of(call) is result for key in call.methods
            }
            missing = {key for key, item in vars(result).items() if inspect.isfunction(item) and item not in called}
            missing = {key for key in missing if not key.startswith("_")} - {"fitted_frame", "candidates", "at"}
            assert not missing, f"Add {missing} to the methods of {name} {WHERE}."
