# Hexane as three sites of two carbons each.
molecules:
  HEX:
    sites:
      head:   {type: END, atoms: [1-2]}
      middle: {type: MID, atoms: [3-4]}
      tail:   {type: END, atoms: [5-6]}
    bonds: [[head, middle], [middle, tail]]
