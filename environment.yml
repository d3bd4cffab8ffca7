# From the root of the checkout: conda env create -f environment.yml
name: lyapcore
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - cvxpy==1.9.4
      - ipykernel==7.4.0
      - ipywidgets==8.1.9
      - jupyterlab==4.7.0
      - matplotlib==3.11.2
      - numba==0.68.1
      - numpy==2.4.6
      - papermill==2.7.0
      - psutil==7.2.2
      - python-flint==0.9.0
      - scipy==1.17.1
      - sympy==1.14.0
      - threadpoolctl==3.8.0
      - --editable .
