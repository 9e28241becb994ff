"""The bootstrap: resampling schemes, parallel execution and intervals."""
