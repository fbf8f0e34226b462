import jax


def any_sharding(function, static_argnames=()):
    return jax.jit(function, static_argnames=static_argnames)


def placed_like(example, tree):
    return tree


def as_one_program(function, *arguments):
    return jax.jit(function)(*arguments)
