"""Reads a PyTorch optimizer's settings into the `OptimMethod` that has the same rule."""

from gradmesh.optim import SGD, Adagrad, Adam, AdamW, OptimMethod, RMSprop

METHODS = {kind.__name__: kind for kind in (SGD, Adam, AdamW, RMSprop, Adagrad)}
RENAMED = {
    "lr": "learningRate",
    "eps": "epsilon",
    "lr_decay": "learningRateDecay",
    "initial_accumulator_value": "initialAccumulator",
}
#: These choose how PyTorch computes the update, and not what it is.
NO_PART_OF_THE_RULE = {"params", "param_names", "foreach", "fused", "capturable", "differentiable"}


def from_torch(optimizer: object) -> OptimMethod:
    kind = type(optimizer)
    if not kind.__module__.startswith("torch.optim") or kind.__name__ not in METHODS:
        raise TypeError(
            f"A {kind.__name__} is no optimizer that gradmesh has; "
            f"give one of {', '.join(METHODS)}."
        )
    first, *others = (
        {name: value for name, value in group.items() if name not in NO_PART_OF_THE_RULE}
        for group in vars(optimizer)["param_groups"]
    )
    if any(group != first for group in others):
        raise ValueError("The optimizer's groups have different settings; give all the same.")
    if "initial_lr" in first:
        raise ValueError("A PyTorch scheduler is code; give a schedule from gradmesh.optim.")
    method = AdamW if first.pop("decoupled_weight_decay", False) else METHODS[kind.__name__]
    if "betas" in first:
        first["beta1"], first["beta2"] = first.pop("betas")
    return method(**{RENAMED.get(name, name): value for name, value in first.items()})


def method_of(given: object) -> OptimMethod:
    """Takes one of ours, its JSON from a saved stage, or a PyTorch optimizer."""
    return OptimMethod.of(given) if isinstance(given, dict) else from_torch(given)
