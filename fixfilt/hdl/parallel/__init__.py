"""The parallel engine: a pipeline with an operator for every operation.

`lowering` turns equations into a dataflow `graph`, with the nodes of `operations`, `products`,
`quantizer` and `iterative`. `schedule` gives each node a pipeline stage. `pipeline` builds the
control of those stages, and `registers` their data.
"""
