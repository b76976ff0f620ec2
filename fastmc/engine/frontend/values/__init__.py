"""What the evaluator computes with: numbers, arrays and containers that vary, and the flow of control among them."""
