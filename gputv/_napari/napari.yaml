name: gputv
display_name: gputv
categories: ["Image Processing"]
contributions:
  commands:
    - id: gputv.panel
      title: Denoise, deblur or inpaint
      python_name: gputv._napari.panel:Panel
  widgets:
    - command: gputv.panel
      display_name: Restore
