"""What a problem can prove about a point."""
