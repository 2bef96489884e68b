"""From one time step in torch to machine code. Nothing here knows of networks, losses or searches."""
