"""Agencies' feeds of road events.

    download -> formats -> notice -> matching -> composing -> live_feed -> polling
                                                           -> folder_rows

The coordinator imports only `opening` and `polling`, which work without the `roads` extra.
"""
