"""The standard methods that other models are compared with: rules of thumb, and ARIMA."""
