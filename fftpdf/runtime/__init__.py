"""How work runs: settings, compilation, SIMD lanes, threads and progress."""
