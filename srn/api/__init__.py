"""The classes that users hold. They join the layers below and add no mathematics."""
