"""Ways to say that main's data holds all that a release's does, and perhaps more."""


def leaves(data, path=""):
    """Each plain value in nested mappings and lists, by its dotted path."""
    if not isinstance(data, dict | list):
        return {path: data}
    children = data.items() if isinstance(data, dict) else enumerate(data)
    return {at: v for key, child in children for at, v in leaves(child, f"{path}.{key}").items()}


def lost_fields(then, now):
    """The paths that are gone, or that held a value and now hold none or one of another type."""
    now = leaves(now)

    def is_kept(path, value):
        if value is None:
            return any(f"{at}.".startswith(f"{path}.") for at in now)
        return type(now.get(path)) is type(value)

    return [path for path, value in leaves(then).items() if not is_kept(path, value)]
