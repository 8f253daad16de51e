name: gputv
display_name: gputv
categories: ["Image Processing"]
contributions:
  commands:
    - id: gputv.panel
      title: Denoise, deblur or inpaint
      python_name: gputv._napari.panel:Panel
    - id: gputv.reader
      title: Open with its axes and voxel size
      python_name: gputv._napari.reader:reader_for
  readers:
    - command: gputv.reader
      accepts_directories: true
      filename_patterns: ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.zarr", "*.nii", "*.nii.gz", "*.mrc", "*.mrcs", "*.map",
        "*.rec", "*.st", "*.ali", "*.mrc.gz", "*.map.gz", "*.h5", "*.hdf5", "*.hdf", "*.he5", "*.nxs", "*.fits", "*.fit",
        "*.fts", "*.fits.gz", "*.fits.fz", "*.dcm", "*.dicom", "*.ima", "*.czi", "*.nd2", "*.lif"]
  widgets:
    - command: gputv.panel
      display_name: Restore
