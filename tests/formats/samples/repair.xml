<?xml version="1.0" encoding="UTF-8"?>
<pnml>
  <net id="repair" type="P/T net">
    <token id="Default" enabled="true" red="0" green="0" blue="0"/>
    <definition id="lam" expression="0.5"/>
    <place id="P0">
      <name><value>up</value></name>
      <initialMarking><value>Default,3</value></initialMarking>
      <capacity><value>0</value></capacity>
    </place>
    <place id="P1"><name><value>hit</value></name></place>
    <place id="P2"><name><value>défaut</value></name><capacity><value>3</value></capacity></place>
    <transition id="fail">
      <rate><value>99</value></rate>
      <timed><value>true</value></timed>
      <infiniteServer><value>true</value></infiniteServer>
      <toolspecific tool="PIPE" version="2.5" rateDefinition="lam"/>
    </transition>
    <transition id="repair">
      <rate><value>2 + 2 * floor(#(P2) / cap(P2))</value></rate>
      <timed><value>true</value></timed>
    </transition>
    <transition id="confirm"><rate><value>3</value></rate><timed><value>false</value></timed></transition>
    <transition id="dismiss"><rate><value>1.0</value></rate></transition>
    <arc id="a" source="P0" target="fail"><inscription><value>Default,1</value></inscription></arc>
    <arc id="b" source="fail" target="P1"><type value="normal"/></arc>
    <arc id="c" source="P1" target="confirm"/>
    <arc id="d" source="confirm" target="P2"/>
    <arc id="e" source="P1" target="dismiss"/>
    <arc id="f" source="dismiss" target="P0"/>
    <arc id="g" source="P2" target="repair"/>
    <arc id="h" source="repair" target="P0"/>
  </net>
</pnml>
