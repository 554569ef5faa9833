# A small spectrometer that uses every part of the schema. Copy it to describe your own detector.
# The beam runs along z and the field along x. Each key ends in its unit.
name: example

# Defaults for all planes. A plane may override any of them.
half_size_cm: [60, 60]      # in x and y; unlimited if left out
resolution_cm: 0.02
resolution_slope_cm: 0.03   # times the track's slope in the measured coordinate, in quadrature
efficiency: 0.98            # used by the simulator only

# Leave this out if hits carry no drift time. Pitch and jitter are used by the simulator only.
drift: {velocity_cm_ns: 0.005, wire_pitch_cm: 2, trigger_jitter_ns: 3}

# A plane measures y cos(stereo) + x sin(stereo) + offset. Planes are numbered from 0 as listed.
planes:
  # Two planes may share a z, as the two coordinates of a pixel do.
  - {view: x, z_cm: 0, stereo_deg: 90, resolution_cm: 0.005, half_size_cm: [40, 40]}
  - {view: y, z_cm: 0, stereo_deg: 0, resolution_cm: 0.005, half_size_cm: [40, 40], offset_cm: 0.01}
  # Planes 2 to 49: sixteen stations, each 10 cm behind the last.
  - repeat: 16
    step_cm: 10
    of:
      - {view: u, z_cm: 10, stereo_deg: 15}
      - {view: y, z_cm: 12, stereo_deg: 0}
      - {view: v, z_cm: 14, stereo_deg: -15}

# Bx at grid points, indexed [x][y][z]: linear between them, the edge's value beyond them.
# Leave out an axis along which it is constant. The simpler forms:
#   field: {bx_tesla: 0.5}
#   field: {z_cm: [0, 80, 170], bx_tesla: [0.3, 0.5, 0.3]}
#   field: {file: map.npz}   # numpy.savez("map.npz", x_cm=..., y_cm=..., z_cm=..., bx_tesla=...)
field:
  x_cm: [-60, 0, 60]
  y_cm: [-60, 0, 60]
  z_cm: [0, 50, 120, 170]
  bx_tesla:
    - [[0.40, 0.57, 0.57, 0.40], [0.43, 0.62, 0.62, 0.43], [0.40, 0.57, 0.57, 0.40]]
    - [[0.38, 0.55, 0.55, 0.38], [0.42, 0.60, 0.60, 0.42], [0.38, 0.55, 0.55, 0.38]]
    - [[0.40, 0.57, 0.57, 0.40], [0.43, 0.62, 0.62, 0.43], [0.40, 0.57, 0.57, 0.40]]

# x0_g_cm2 is the radiation length and excitation_ev the mean excitation energy I.
materials:
  argon: {density_g_cm3: 0.00166, x0_g_cm2: 19.55, z_over_a: 0.45059, excitation_ev: 188}
  foam: {density_g_cm3: 0.05, x0_g_cm2: 43.79, z_over_a: 0.53768, excitation_ev: 68.7}

# Boxes of uniform matter between edges, indexed [x][y][z], with vacuum outside them.
# Slabs, unlimited in x and y, are simpler and may use `repeat`:
#   density:
#     - {material: foam, z_cm: [4, 6]}
density:
  x_edges_cm: [-60, 0, 60]
  y_edges_cm: [-60, 0, 60]
  z_edges_cm: [0, 85, 89, 170]
  material: [argon, foam]
  material_index:           # into the list above; -1 is vacuum
    - [[0, 1, 0], [0, 1, 0]]
    - [[0, 1, 0], [0, 0, 0]]
  density_g_cm3:            # optional: each material's own density otherwise
    - [[0.00166, 0.05, 0.00166], [0.00166, 0.08, 0.00166]]
    - [[0.00166, 0.05, 0.00166], [0.00166, 0.00166, 0.00166]]
