"""Many columns of y: which go alone, and the steps and checks of those that go together."""
