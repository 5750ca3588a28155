"""The `stixpetsc` command."""
