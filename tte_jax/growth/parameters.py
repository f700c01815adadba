"""A power law given by the user, for the log-likelihoods and the simulators."""

from typing import Any

import numpy as np

from ..engine.batch import Batch
from ..numerics.checks import NON_NEGATIVE, POSITIVE
from ..numerics.tracing import namespace


def add_parameters(batch: Batch, beta: Any, scale: Any, breaks: Any) -> None:
    betas = batch.setting("beta", beta, NON_NEGATIVE.or_nan("an unused phase"), axes=1)
    batch.setting("scale", scale, POSITIVE)
    cuts = batch.breaks(np.zeros(0) if breaks is None else breaks)
    if betas.shape[-1] != cuts.shape[-1] + 1:
        raise ValueError(
            f"beta must have the {cuts.shape[-1] + 1} phases that breaks implies on its last axis, got shape "
            f"{betas.shape}. For one beta in each data set of a batch, pass beta[..., None]."
        )
    used = namespace(cuts).concatenate([np.ones((*cuts.shape[:-1], 1), bool), cuts == cuts], axis=-1)
    batch.require_setting("beta", betas, (betas == betas) | ~used, "must be a number in each phase", axes=1)
