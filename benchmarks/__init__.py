"""Speed, memory and calibration studies. None of this runs with the tests."""
