"""The papers' other methods. They are array code, for comparison and for what PDR cannot do."""
