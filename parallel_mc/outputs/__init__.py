"""What a run collects beside the value: histograms, meshes and samples."""
