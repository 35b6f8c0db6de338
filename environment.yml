name: scr-models
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.3
  - charset-normalizer>=3.5
  - cloudpickle>=3.1
  - formulaic>=1.2
  - geopandas>=1.1
  - jinja2>=3.1
  - lazy-loader>=0.4
  - llvmlite>=0.46
  - loky>=3.5
  - matplotlib>=3.10
  - numba>=0.63,<0.69
  - numpy>=2.2
  - openpyxl>=3.1
  - pandas>=2.3
  - pillow>=11
  - pooch>=1.8
  - pyproj>=3.7
  - rasterio>=1.4
  - rdata>=1.1,<1.2
  - rioxarray>=0.19
  - scipy>=1.15
  - shapely>=2.1
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.10
  # pip brings PyMC, PyTensor and nutpie, whose few tested versions a conda mirror may lack.
  - pip
  - pip:
      - .
