# Since the first policy, Ops has become Field, Old has retired and Legal is new.
version: 1
levels: [Public, Secret]
compartments: [Legal, HR, Field]
projects: { engineering: [sensors] }
integrity: [Unverified, Reviewed]
aliases: { S: Secret }
renamed: { Field: Ops }
roles:
  recruiter: "Secret, HR"
users:
  ann: { clearance: "Secret, HR, Field, Legal, engineering", writes-down-to: Public, relabel: [downgrade] }
  bob: Public
  cy: { clearance: Public, roles: [recruiter] }
  rita: "Secret, Reviewed"
processes:
  assistant: { users: { ann: "Public, Field, sensors" } }
