"""The design methods: one object for each, which `design`, placing and the studies all call."""
