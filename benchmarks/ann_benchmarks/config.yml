# Written in YAML's JSON subset, so that the tests read it without a YAML library.
# args: spec strings. query_args: candidates, then nprobe. A graph's efSearch equals its candidates.
{
  "float": {
    "any": [
      {
        "name": "faisslsh",
        "module": "ann_benchmarks.algorithms.faisslsh",
        "constructor": "FaissLSH",
        "docker_tag": "ann-benchmarks-faisslsh",
        "disabled": false,
        "base_args": ["@metric"],
        "run_groups": {
          "graph": {
            "args": [[
              "BOLSH448(projection=hadamard,center=true),Graph32,Len,RFP16",
              "BOLSH960(projection=hadamard,center=true),Graph32,Len,RFP16",
              "BOLSH448(projection=hadamard,center=true),Graph64,Len,RFP16"
            ]],
            "query_args": [[10, 14, 20, 28, 40, 60, 90, 140, 200, 400, 800]]
          },
          "flat": {
            "args": [[
              "BOLSH256(center=true),Flat,RFlat",
              "BOLSH512(center=true),Flat,RFlat",
              "BOLSH1024(center=true),Flat,RFlat"
            ]],
            "query_args": [[10, 20, 50, 100, 200, 500, 1000, 2000]]
          },
          "ivf": {
            "args": [["BOLSH512(center=true),IVF1024,RFlat"]],
            "query_args": [[50, 200, 1000], [4, 16, 64, 256]]
          }
        }
      }
    ]
  }
}
