"""PyTensor algebra and operations, for the blocks' variables and the distributions."""
