"""Problems to test on: designs, planted optima, hard cases, strategies and the corpus."""
