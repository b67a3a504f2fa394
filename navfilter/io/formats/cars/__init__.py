"""The tables of car and lap loggers, whose columns have fixed names and often no units.

`--columns` overrules any column or unit, except Torque's time. IMU axes stay as logged.
"""
