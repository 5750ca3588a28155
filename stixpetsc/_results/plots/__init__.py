"""Pictures of results. They are drawn on Figure objects, with no pyplot state and no display."""
