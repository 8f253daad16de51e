"""One module for each format, which `formats` imports when a file needs it.

Each has ``read(path, memory)``, which gives the file's pictures, and may leave their pixels as `Pieces`.
One that can be written has ``obstacle(picture, dtype)``, which names what the format cannot hold, and
``write(partial, pictures, target)``, which fills a hidden file that is then renamed to ``target``.
"""
