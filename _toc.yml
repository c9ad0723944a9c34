format: jb-book
root: book/index
parts:
  - caption: Before you begin
    chapters:
      - file: book/get
      - file: book/paths
  - caption: Why shrink
    numbered: 1
    chapters:
      - file: book/chapters/01_small_samples
      - file: book/chapters/02_bias_variance
      - file: book/chapters/03_james_stein
      - file: book/chapters/04_blup_bayes
  - caption: Case studies
    numbered: 1
    chapters:
      - file: book/chapters/05_radon
      - file: book/chapters/06_wages
      - file: book/chapters/07_who_borrows
      - file: book/chapters/08_dutch_provinces
      - file: book/chapters/09_crime_rates
      - file: book/chapters/10_crime_audit
  - caption: Using it well
    numbered: 1
    chapters:
      - file: book/chapters/11_intervals
      - file: book/chapters/12_decisions
      - file: book/chapters/13_richer_priors
      - file: book/chapters/14_your_own_data
  - caption: Going further
    numbered: 1
    chapters:
      - file: book/chapters/15_computing
      - file: book/chapters/16_surveys
      - file: book/chapters/17_census
      - file: book/chapters/18_polls
      - file: book/chapters/19_exposure
      - file: book/chapters/20_neighbours
      - file: book/chapters/21_beyond_maps
      - file: book/chapters/22_league_table
  - caption: Practice
    chapters:
      - file: book/labs/index
      - file: book/labs/lab1_cafes
      - file: book/labs/lab2_wheat
      - file: book/labs/lab3_soil_map
      - file: book/labs/lab4_big_city
      - file: book/labs/lab5_swing
      - file: book/labs/lab6_measles
      - file: book/labs/lab7_sewage
      - file: book/labs/lab8_schools
      - file: book/labs/lab9_cluster
      - file: book/template/your_data
  - caption: Teaching
    chapters:
      - file: book/teaching/guide
      - file: book/teaching/marking
      - file: book/teaching/exam
      - file: book/teaching/jupyterhub
  - caption: Reference
    chapters:
      - file: book/reference/glossary
      - file: book/reference/formulas
      - file: book/reference/notation
      - file: book/reference/data/index
        sections:
          - file: book/reference/data/a_levels
          - file: book/reference/data/baseball
          - file: book/reference/data/radon
          - file: book/reference/data/wages
          - file: book/reference/data/ess
          - file: book/reference/data/eight_schools
          - file: book/reference/data/crime
          - file: book/reference/data/counties
          - file: book/reference/data/schools
          - file: book/reference/data/corn
          - file: book/reference/data/census
          - file: book/reference/data/votes
          - file: book/reference/data/murders
          - file: book/reference/data/infant_deaths
          - file: book/reference/data/georgia
          - file: book/reference/data/star
          - file: book/reference/data/exam_scores
          - file: book/reference/data/hospital_stays
          - file: book/reference/data/shapes
      - file: book/reference/spreadsheets
      - file: book/reference/api/index
        sections:
          - file: book/reference/api/estimators
          - file: book/reference/api/fits
          - file: book/reference/api/beyond
          - file: book/reference/api/risk
          - file: book/reference/api/tables
          - file: book/reference/api/notebooks
      - file: book/reference/methods
      - file: book/reference/after_a_fit
      - file: book/reference/command
      - file: book/reference/r
      - file: book/reference/reproduced
      - file: book/reference/coverage
      - file: book/reference/benchmarks
      - file: book/reference/timings
      - file: book/reference/bibliography
