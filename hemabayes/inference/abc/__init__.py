"""Choosing among trees by ABC-SMC, through the extension points of pyabc."""
