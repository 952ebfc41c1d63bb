$schema: "https://json-schema.org/draft/2020-12/schema"
description: The config of the workflow. A study is a file of its own, which `studies` names.
type: object
properties:
  studies:
    description: a list of study files, such as [a.yaml, b.yaml]
    type: [array, string]
    minItems: 1
    minLength: 1
    items: {type: string, minLength: 1}
  results:
    description: the name of a folder
    type: string
    minLength: 1
  chunk_size:
    description: a whole number above 0, the most sweep points in one job
    type: integer
    minimum: 1
  set:
    description: "new values of the studies' parameters, such as {T0: 250 K}"
    type: object
    propertyNames: {type: string}
    additionalProperties: {type: [number, string]}
