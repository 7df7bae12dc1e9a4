def level(paths):
    return paths[paths.attrs["species"]].mean("time")
