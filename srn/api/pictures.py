"""The methods with which nets, graphs and models draw themselves."""

from __future__ import annotations


class NetPictures:
    pass


class GraphPictures:
    pass


class ModelPictures:
    pass
