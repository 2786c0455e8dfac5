# Written in YAML's JSON subset, so that the tests read it without a YAML library.
# args: spec strings. query_args: candidates, then nprobe.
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
