version: 1
levels: [Public, Secret]
compartments: [HR, Ops, Old]
projects: { engineering: [sensors] }
integrity: [Unverified, Reviewed]
users:
  ann: { clearance: "Secret, HR, Ops, engineering", writes-down-to: Public, relabel: [downgrade] }
