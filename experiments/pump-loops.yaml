# A batch: the same requirements for each loop of a table. The figures are made up, of the size usual in a pump house.
name: pump-loops
defaults:
  plant:
    tf: K * exp(-L*s) / (T*s + 1)
  requirements:
    sensitivity_peak: 1.6
    overshoot_pct: 10
  minimize: load_iae
  controller: pi
table: pump-loops.csv
