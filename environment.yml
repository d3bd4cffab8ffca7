# From the root of the checkout: conda env create -f environment.yml
name: lyapcore
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - cvxpy==1.9.4
      - distributed==2026.11.0
      - ipykernel==7.4.0
      - ipywidgets==8.1.9
      - jupyterlab==4.7.0
      - matplotlib==3.11.2
      - mosek==11.2.9
      - nbval==0.11.0
      - numba==0.68.1
      - numpy==2.4.6
      - papermill==2.7.0
      - playwright==1.66.0
      - psutil==7.2.2
      - pytest==9.2.0
      - pytest-xdist==3.9.0
      - python-flint==0.9.0
      - qics==1.1.3
      - scipy==1.17.1
      - sympy==1.14.0
      - threadpoolctl==3.8.0
      - --editable .
