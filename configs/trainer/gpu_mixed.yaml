# Insists on a GPU, and runs the decoder in bfloat16. Filters stay in float32.
accelerator: cuda
precision: bf16-mixed
