# The first three answers with and without the h-current.
import dendrobayes

for block in ([], ["Ih"]):
    results = dendrobayes.validate("synthetic-l5", block=block)
    print(f"{results['cell']} rests at {results['rest_mV']:.1f} mV.")
    for each in results["answer"]["questions"]:
        print(f"  {each['question']} {each['lead']}. {each['gist']}")
