def scan(calculation, U):
    return (0.0,)
