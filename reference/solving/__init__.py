"""What every solver shares: scaling, stopping, exact zeros and the memory guard."""
